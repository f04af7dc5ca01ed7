"""/metrics, the JSON API and the status page, served from immutable snapshots."""
