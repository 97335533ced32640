"""Read the figures of a region: circles, boxes, polygons, outlines, ROIs and masks."""
