slot: 1ms
max_table_slots: 48
guard: 50us
margin: 1ms
turnaround: 5us
management: {rate: 10kbps, deadline: 200ms}
nodes:
  - {id: core}
  - {id: relay, parent: core, capacity: 90Mbps, duplex: half}
  - {id: ap-1, parent: relay, capacity: 81Mbps, access_capacity: 40Mbps}
  - {id: ap-2, parent: relay, capacity: 40Mbps, access_capacity: 40Mbps, max_table_slots: 12}
  - {id: hill}
  - {id: ap-4, parent: hill, capacity: 40Mbps, access_capacity: 40Mbps}
  - {id: ap-3, parent: hill, capacity: 40Mbps, access_capacity: 40Mbps}
  - {id: mast}
  - id: ap-5
    parent: mast
    capacity: 40Mbps
    downlink_capacity: 60Mbps
    access_capacity: 40Mbps
    access_downlink_capacity: 50Mbps
    access_loss: 0.1%
    backups: [{parent: core, capacity: 30Mbps, loss: 1%}]
