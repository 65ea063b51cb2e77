"""A result as text, tables, figures and pages."""
