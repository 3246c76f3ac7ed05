"""Equations: the expression tree, its parser, and models made of formulas or functions."""
