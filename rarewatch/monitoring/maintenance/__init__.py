"""Planned work: when it is, which alerts it holds back, and which counts it leaves out.

`planned_work.py` is the way in.
"""
