slot: 1ms
max_table_slots: 48
guard: 50us
margin: 1ms
nodes:
  - {id: core}
  - {id: relay, parent: core, capacity: 90Mbps, duplex: half}
  - {id: ap-1, parent: relay, capacity: 36Mbps, access_capacity: 40Mbps}
  - {id: ap-2, parent: relay, capacity: 40Mbps, access_capacity: 40Mbps, max_table_slots: 12}
  - {id: hill}
  - {id: ap-4, parent: hill, capacity: 40Mbps, access_capacity: 40Mbps}
  - {id: ap-3, parent: hill, capacity: 40Mbps, access_capacity: 40Mbps}
