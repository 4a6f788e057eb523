"""The live page: what it is told, and under static/ what the browser runs."""
