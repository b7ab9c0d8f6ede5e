# The example tree of Nicholas Jones and Eytan Modiano, "Utility Maximization in Wireless
# Backhaul Networks with Service Guarantees": one root and five access points.
#
# The paper counts in slots and packets. Here a slot is 1 ms and a packet is 1,000 bits, so its
# rate of 1 is 1Mbps and its capacity of 18 is 18Mbps.
#
#   slotwheel plan configs/paper-network.yaml configs/paper-slas.yaml --method dsum

slot: 1ms
nodes:
  # A node with no parent is a root: deadlines end here.
  - {id: core}
  # `capacity` is the node's uplink. `access_capacity` is the link of each device attached to it.
  - {id: ap-1, parent: core, capacity: 18Mbps, access_capacity: 18Mbps}
  - {id: ap-2, parent: core, capacity: 18Mbps, access_capacity: 18Mbps}
  - {id: ap-3, parent: core, capacity: 18Mbps, access_capacity: 18Mbps}
  - {id: ap-4, parent: core, capacity: 18Mbps, access_capacity: 18Mbps}
  - {id: ap-5, parent: core, capacity: 18Mbps, access_capacity: 18Mbps}
