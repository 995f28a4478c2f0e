"""An additive model as tables, JSON and SQL. This reads the fitted record, and no solver."""
