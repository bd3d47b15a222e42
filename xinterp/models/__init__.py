"""Models made of parts: a solver at the core, and wrappers around it."""
