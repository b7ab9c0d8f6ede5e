# A wireless ISP in a valley, with radios as they really are: they are half duplex, send whole
# packets and lose some. The figures are typical ones, not a real site's.
#
#   slotwheel plan configs/valley-network.yaml configs/valley-slas.yaml

slot: 1ms
# The part of each slot that carries no data, and what a change of direction within a slot costs.
guard: 20us
turnaround: 10us
# A relay talks either to its parent or to one of its children.
duplex: half
# The radios do not cut packets, so every slice has room for a whole one.
packet_size: 1500B
whole_packets: true
# The share of grants that fail, on every link that has no figure of its own. Each SLA gets the
# spare rate and time that its error_rate needs.
loss: 0.5%
# Reserved each way for every node, so that its agent reaches the controller over these same links.
management: {rate: 200kbps, deadline: 200ms}

nodes:
  - {id: exchange}

  # Two masts, each of which can take over the other's traffic over a slower link across the valley.
  - id: north-mast
    parent: exchange
    capacity: 900Mbps
    downlink_capacity: 1200Mbps
    backups: [{parent: south-mast, capacity: 400Mbps, loss: 1%}]
  - id: south-mast
    parent: exchange
    capacity: 700Mbps
    downlink_capacity: 1000Mbps
    backups: [{parent: north-mast, capacity: 400Mbps, loss: 1%}]

  - id: village
    parent: north-mast
    capacity: 500Mbps
    downlink_capacity: 700Mbps
    access_capacity: 200Mbps
    access_downlink_capacity: 300Mbps
    backups: [{parent: south-mast, capacity: 200Mbps, downlink_capacity: 300Mbps}]
  - id: school
    parent: north-mast
    capacity: 400Mbps
    access_capacity: 300Mbps
    backups: [{parent: village, capacity: 200Mbps}]
  - id: sawmill
    parent: south-mast
    capacity: 400Mbps
    access_capacity: 200Mbps
    backups: [{parent: north-mast, capacity: 150Mbps}]
  # The farms are behind trees, and see no other site.
  - id: farms
    parent: south-mast
    capacity: 200Mbps
    downlink_capacity: 300Mbps
    loss: 2%
    access_capacity: 100Mbps
    access_downlink_capacity: 150Mbps
    access_loss: 2%
