"""Adds up failures and trials over rolling, calendar and growing windows."""
