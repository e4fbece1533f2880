"""Why clients dropped out: a section of the page, and the story of one task."""
