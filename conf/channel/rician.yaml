# A line of sight and channel.paths scattered paths, all uniform over the sector.
name: rician
