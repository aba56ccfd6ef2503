"""Results as people see them: terminal tables, JSON, figures and HTML pages."""
