"""Price files, in the layouts in which people download them, as monthly total returns."""
