"""Delivery of alerts to Alertmanager, webhooks and Apprise."""
