"""The statistics that live and batch methods share."""
