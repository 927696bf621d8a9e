"""Sparing factors from dose-volume histograms, DICOM-RT and voxel doses.

`formats` turns an export into `curves`, and `dicom` computes histograms. `sources` gives both one
face, from which `reading` makes the `structures` of a `dvh`. `limits` puts a limit on a structure,
perhaps one in the `notation` of protocols, and `resolution` does so for a problem file.
"""
