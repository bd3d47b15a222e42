"""What a careful analyst would notice in the samples. It is reported, and nothing is changed."""
