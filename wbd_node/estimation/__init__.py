"""The estimate, the iDynTree calls behind it, and the offsets and error bars."""
