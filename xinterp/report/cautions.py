"""Warnings as a client needs them: what each means for the map, without arguments to change."""

from collections.abc import Sequence

from xinterp.notices import Notice
from xinterp.report import page

_FOR_A_CLIENT = {
    "angles": "The values look like compass directions, which cannot be averaged across north.",
    "background_missing": "Some samples lie where the background has no value, and were not used.",
    "class_codes": "The values look like codes for categories. Values between them mean nothing.",
    "cliffs": "The map has sudden steps in wide gaps. These come from the method, not the ground.",
    "covariate_missing": "The supporting data lack values at some samples, which were not used or "
    "took the value beside them.",
    "covariate_source": "The supporting data were taken from their map, not from the samples.",
    "datum_shift": "The inputs use different reference systems, so positions may be hundreds of "
    "metres off.",
    "dates_differ": "The supporting data are from another date than the samples.",
    "distortion": "The map's projection distorts distances and areas here by over a tenth.",
    "duplicates": "Some samples share a location. Each such location counts once.",
    "empty_steps": "Some dates have too few samples to be mapped.",
    "errors_missing": "The samples were taken as exact, so the map looks surer than it is.",
    "extrapolated": "In places the supporting data go beyond anything seen at the samples. The "
    "map is unreliable there.",
    "few_samples": "There are very few samples, so the map is only a sketch.",
    "ill_conditioned": "A smoother map would have swung wildly between samples, so a steadier "
    "model was used.",
    "inside_barrier": "Some samples lie inside a barrier, such as land, and were not used.",
    "lost_mean": "The map lies below the samples' average, so totals from it are too low.",
    "lost_total": "Most of the map is zero, so totals from it are too low.",
    "near_duplicates": "Some samples lie almost on top of each other, and may be repeats.",
    "negative_map": "Parts of the map are below zero, though no sample is. Read these as zero.",
    "no_structure": "Nearby samples are hardly more alike than distant ones. The map says little "
    "more than their average, and its details should not be relied on.",
    "nodata_code": "Some values look like a code for a missing measurement, and were used as they "
    "are. If they are codes, the map is wrong near them.",
    "only_bounds": "Few samples or none gave a measurable value, so the map says little.",
    "outliers": "Some values differ greatly from those around them, and shape the map nearby. They "
    "are worth checking.",
    "overshoot": "In places the map goes well beyond any measured value. It is unreliable there.",
    "overstated_extent": "The map shows average values, which make the high areas look larger than "
    "they probably are.",
    "redundant_drift": "Some supporting data add nothing to the rest, and were left out.",
    "repeated_rows": "Samples at one place differ in date, depth or label, but were merged.",
    "runaway_range": "The values drift across the whole area, so the map is less certain near and "
    "beyond its edges.",
    "scored_on_subset": "The accuracy was measured on a part of the samples.",
    "stray_coordinates": "A few samples lie far from the rest. Their positions are worth checking.",
    "stripes": "The survey's lines show as stripes on the map. These are not real features.",
    "tolerance_missed": "The map was computed less precisely than usual.",
    "unscored_samples": "Some samples could not be tested, so the accuracy leaves them out.",
    "secondary_dropped": "Another measured variable did not improve the map, and was left out.",
}
_OTHERWISE = "The analysis raised a technical point, which the analyst should review."


def cautions(notices: Sequence[Notice]) -> list[str]:
    """A sentence for each kind. The full texts, with their rows and remedies, are folded away."""
    if not notices:
        return []
    sentences = dict.fromkeys(_FOR_A_CLIENT.get(each.code, _OTHERWISE) for each in notices)
    details = "".join(page.paragraph(each.text) for each in notices)
    return [
        *(page.paragraph(text, warning=True) for text in sentences),
        page.folded("Details for the analyst", details),
    ]
