# 3GPP TR 38.901 CDL-D, with the link's direction drawn over the sector.
name: cdl_d
