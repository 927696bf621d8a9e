"""Sparing factors from dose-volume histograms and voxel doses.

A format's module turns a file into `curves.Curve`s; `reading` lists the formats.
"""
