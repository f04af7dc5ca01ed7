"""SQLAlchemy engines, per-database guards, and rows turned into columns of counts."""
