"""report.html: a run, a sweep or a fit on one page, which needs no other file and no network."""
