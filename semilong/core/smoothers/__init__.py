"""Smoothers: each turns a precision and a working response into a curve."""
