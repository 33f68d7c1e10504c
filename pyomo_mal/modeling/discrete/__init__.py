"""Disjunctions, logic, special ordered sets and switches, as columns and rows of our own."""
