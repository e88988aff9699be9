"""Broken links: which hurt most, who should mend them, and the report."""
