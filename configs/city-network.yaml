# A millimetre-wave backhaul for a city centre: one fibre gateway, four rooftop relays, and five
# access points on lamp posts under each relay. The figures are typical ones, not a real site's.
#
#   slotwheel plan configs/city-network.yaml configs/city-slas.yaml

# One 5G slot at a subcarrier spacing of 120 kHz.
slot: 125us
# The part of each slot that goes to steering the beam, and carries no data.
guard: 5us
# Taken off every deadline, for processing and propagation.
margin: 250us
# Customers send whole Ethernet packets. Without this, promises hold only for perfectly smooth
# traffic.
packet_size: 1500B

nodes:
  - {id: gateway}

  - {id: harbour, parent: gateway, capacity: 3800Mbps}
  - {id: harbour-1, parent: harbour, capacity: 1000Mbps, access_capacity: 400Mbps}
  - {id: harbour-2, parent: harbour, capacity: 1600Mbps, access_capacity: 400Mbps}
  - {id: harbour-3, parent: harbour, capacity: 1600Mbps, access_capacity: 400Mbps}
  - {id: harbour-4, parent: harbour, capacity: 1200Mbps, access_capacity: 400Mbps}
  - {id: harbour-5, parent: harbour, capacity: 1400Mbps, access_capacity: 400Mbps}

  - {id: market, parent: gateway, capacity: 3500Mbps}
  - {id: market-1, parent: market, capacity: 1000Mbps, access_capacity: 400Mbps}
  - {id: market-2, parent: market, capacity: 1600Mbps, access_capacity: 400Mbps}
  - {id: market-3, parent: market, capacity: 900Mbps, access_capacity: 400Mbps}
  - {id: market-4, parent: market, capacity: 1200Mbps, access_capacity: 400Mbps}
  - {id: market-5, parent: market, capacity: 1400Mbps, access_capacity: 400Mbps}

  - {id: campus, parent: gateway, capacity: 3200Mbps}
  - {id: campus-1, parent: campus, capacity: 1400Mbps, access_capacity: 400Mbps}
  - {id: campus-2, parent: campus, capacity: 1200Mbps, access_capacity: 400Mbps}
  - {id: campus-3, parent: campus, capacity: 1000Mbps, access_capacity: 400Mbps}
  - {id: campus-4, parent: campus, capacity: 1200Mbps, access_capacity: 400Mbps}
  - {id: campus-5, parent: campus, capacity: 1400Mbps, access_capacity: 400Mbps}

  - {id: station, parent: gateway, capacity: 2600Mbps}
  - {id: station-1, parent: station, capacity: 1600Mbps, access_capacity: 400Mbps}
  - {id: station-2, parent: station, capacity: 1200Mbps, access_capacity: 400Mbps}
  - {id: station-3, parent: station, capacity: 1600Mbps, access_capacity: 400Mbps}
  - {id: station-4, parent: station, capacity: 1600Mbps, access_capacity: 400Mbps}
  - {id: station-5, parent: station, capacity: 1600Mbps, access_capacity: 400Mbps}
