# 400 requests for city-network.yaml. They ask for more than the network can carry, so the plan
# takes the set with the most utility, and says of each other request what stood in its way.
#
#   cam     a street camera       8 Mbit/s within 20 ms
#   shop    a business line       20 Mbit/s within 30 ms
#   cell    a small cell          40 Mbit/s within 10 ms, in bursts of up to four packets
#   signal  a traffic signal      500 kbit/s within 5 ms
#
# `utility` is what the operator earns, in any one unit. `count: 9` makes nine equal SLAs, each on
# a device of its own.

slas:
  # Harbour
  - {id: cam-harbour-1, node: harbour-1, count: 11, rate: 8Mbps, deadline: 20ms, utility: 2}
  - {id: shop-harbour-1, node: harbour-1, count: 3, rate: 20Mbps, deadline: 30ms, utility: 4}
  - {id: cell-harbour-1, node: harbour-1, rate: 40Mbps, burst: 6000B, deadline: 10ms, utility: 12}
  - {id: signal-harbour-1, node: harbour-1, count: 5, rate: 500kbps, deadline: 5ms, utility: 3}
  - {id: cam-harbour-2, node: harbour-2, count: 11, rate: 8Mbps, deadline: 20ms, utility: 2}
  - {id: shop-harbour-2, node: harbour-2, count: 5, rate: 20Mbps, deadline: 30ms, utility: 4}
  - {id: cell-harbour-2, node: harbour-2, rate: 40Mbps, burst: 6000B, deadline: 10ms, utility: 12}
  - {id: signal-harbour-2, node: harbour-2, count: 3, rate: 500kbps, deadline: 5ms, utility: 3}
  - {id: cam-harbour-3, node: harbour-3, count: 11, rate: 8Mbps, deadline: 20ms, utility: 2}
  - {id: shop-harbour-3, node: harbour-3, count: 2, rate: 20Mbps, deadline: 30ms, utility: 4}
  - {id: cell-harbour-3, node: harbour-3, rate: 40Mbps, burst: 6000B, deadline: 10ms, utility: 12}
  - {id: signal-harbour-3, node: harbour-3, count: 6, rate: 500kbps, deadline: 5ms, utility: 3}
  - {id: cam-harbour-4, node: harbour-4, count: 12, rate: 8Mbps, deadline: 20ms, utility: 2}
  - {id: shop-harbour-4, node: harbour-4, count: 3, rate: 20Mbps, deadline: 30ms, utility: 4}
  - {id: cell-harbour-4, node: harbour-4, rate: 40Mbps, burst: 6000B, deadline: 10ms, utility: 12}
  - {id: signal-harbour-4, node: harbour-4, count: 4, rate: 500kbps, deadline: 5ms, utility: 3}
  - {id: cam-harbour-5, node: harbour-5, count: 8, rate: 8Mbps, deadline: 20ms, utility: 2}
  - {id: shop-harbour-5, node: harbour-5, count: 5, rate: 20Mbps, deadline: 30ms, utility: 4}
  - {id: cell-harbour-5, node: harbour-5, rate: 40Mbps, burst: 6000B, deadline: 10ms, utility: 12}
  - {id: signal-harbour-5, node: harbour-5, count: 6, rate: 500kbps, deadline: 5ms, utility: 3}

  # Market
  - {id: cam-market-1, node: market-1, count: 12, rate: 8Mbps, deadline: 20ms, utility: 2}
  - {id: shop-market-1, node: market-1, count: 3, rate: 20Mbps, deadline: 30ms, utility: 4}
  - {id: cell-market-1, node: market-1, rate: 40Mbps, burst: 6000B, deadline: 10ms, utility: 12}
  - {id: signal-market-1, node: market-1, count: 4, rate: 500kbps, deadline: 5ms, utility: 3}
  - {id: cam-market-2, node: market-2, count: 11, rate: 8Mbps, deadline: 20ms, utility: 2}
  - {id: shop-market-2, node: market-2, count: 5, rate: 20Mbps, deadline: 30ms, utility: 4}
  - {id: cell-market-2, node: market-2, rate: 40Mbps, burst: 6000B, deadline: 10ms, utility: 12}
  - {id: signal-market-2, node: market-2, count: 3, rate: 500kbps, deadline: 5ms, utility: 3}
  - {id: cam-market-3, node: market-3, count: 13, rate: 8Mbps, deadline: 20ms, utility: 2}
  - {id: shop-market-3, node: market-3, count: 3, rate: 20Mbps, deadline: 30ms, utility: 4}
  - {id: cell-market-3, node: market-3, rate: 40Mbps, burst: 6000B, deadline: 10ms, utility: 12}
  - {id: signal-market-3, node: market-3, count: 3, rate: 500kbps, deadline: 5ms, utility: 3}
  - {id: cam-market-4, node: market-4, count: 12, rate: 8Mbps, deadline: 20ms, utility: 2}
  - {id: shop-market-4, node: market-4, count: 2, rate: 20Mbps, deadline: 30ms, utility: 4}
  - {id: cell-market-4, node: market-4, rate: 40Mbps, burst: 6000B, deadline: 10ms, utility: 12}
  - {id: signal-market-4, node: market-4, count: 5, rate: 500kbps, deadline: 5ms, utility: 3}
  - {id: cam-market-5, node: market-5, count: 8, rate: 8Mbps, deadline: 20ms, utility: 2}
  - {id: shop-market-5, node: market-5, count: 5, rate: 20Mbps, deadline: 30ms, utility: 4}
  - {id: cell-market-5, node: market-5, rate: 40Mbps, burst: 6000B, deadline: 10ms, utility: 12}
  - {id: signal-market-5, node: market-5, count: 6, rate: 500kbps, deadline: 5ms, utility: 3}

  # Campus
  - {id: cam-campus-1, node: campus-1, count: 10, rate: 8Mbps, deadline: 20ms, utility: 2}
  - {id: shop-campus-1, node: campus-1, count: 5, rate: 20Mbps, deadline: 30ms, utility: 4}
  - {id: cell-campus-1, node: campus-1, rate: 40Mbps, burst: 6000B, deadline: 10ms, utility: 12}
  - {id: signal-campus-1, node: campus-1, count: 4, rate: 500kbps, deadline: 5ms, utility: 3}
  - {id: cam-campus-2, node: campus-2, count: 14, rate: 8Mbps, deadline: 20ms, utility: 2}
  - {id: shop-campus-2, node: campus-2, count: 2, rate: 20Mbps, deadline: 30ms, utility: 4}
  - {id: cell-campus-2, node: campus-2, rate: 40Mbps, burst: 6000B, deadline: 10ms, utility: 12}
  - {id: signal-campus-2, node: campus-2, count: 3, rate: 500kbps, deadline: 5ms, utility: 3}
  - {id: cam-campus-3, node: campus-3, count: 10, rate: 8Mbps, deadline: 20ms, utility: 2}
  - {id: shop-campus-3, node: campus-3, count: 5, rate: 20Mbps, deadline: 30ms, utility: 4}
  - {id: cell-campus-3, node: campus-3, rate: 40Mbps, burst: 6000B, deadline: 10ms, utility: 12}
  - {id: signal-campus-3, node: campus-3, count: 4, rate: 500kbps, deadline: 5ms, utility: 3}
  - {id: cam-campus-4, node: campus-4, count: 9, rate: 8Mbps, deadline: 20ms, utility: 2}
  - {id: shop-campus-4, node: campus-4, count: 5, rate: 20Mbps, deadline: 30ms, utility: 4}
  - {id: cell-campus-4, node: campus-4, rate: 40Mbps, burst: 6000B, deadline: 10ms, utility: 12}
  - {id: signal-campus-4, node: campus-4, count: 5, rate: 500kbps, deadline: 5ms, utility: 3}
  - {id: cam-campus-5, node: campus-5, count: 9, rate: 8Mbps, deadline: 20ms, utility: 2}
  - {id: shop-campus-5, node: campus-5, count: 5, rate: 20Mbps, deadline: 30ms, utility: 4}
  - {id: cell-campus-5, node: campus-5, rate: 40Mbps, burst: 6000B, deadline: 10ms, utility: 12}
  - {id: signal-campus-5, node: campus-5, count: 5, rate: 500kbps, deadline: 5ms, utility: 3}

  # Station
  - {id: cam-station-1, node: station-1, count: 10, rate: 8Mbps, deadline: 20ms, utility: 2}
  - {id: shop-station-1, node: station-1, count: 5, rate: 20Mbps, deadline: 30ms, utility: 4}
  - {id: cell-station-1, node: station-1, rate: 40Mbps, burst: 6000B, deadline: 10ms, utility: 12}
  - {id: signal-station-1, node: station-1, count: 4, rate: 500kbps, deadline: 5ms, utility: 3}
  - {id: cam-station-2, node: station-2, count: 12, rate: 8Mbps, deadline: 20ms, utility: 2}
  - {id: shop-station-2, node: station-2, count: 2, rate: 20Mbps, deadline: 30ms, utility: 4}
  - {id: cell-station-2, node: station-2, rate: 40Mbps, burst: 6000B, deadline: 10ms, utility: 12}
  - {id: signal-station-2, node: station-2, count: 5, rate: 500kbps, deadline: 5ms, utility: 3}
  - {id: cam-station-3, node: station-3, count: 11, rate: 8Mbps, deadline: 20ms, utility: 2}
  - {id: shop-station-3, node: station-3, count: 3, rate: 20Mbps, deadline: 30ms, utility: 4}
  - {id: cell-station-3, node: station-3, rate: 40Mbps, burst: 6000B, deadline: 10ms, utility: 12}
  - {id: signal-station-3, node: station-3, count: 5, rate: 500kbps, deadline: 5ms, utility: 3}
  - {id: cam-station-4, node: station-4, count: 13, rate: 8Mbps, deadline: 20ms, utility: 2}
  - {id: shop-station-4, node: station-4, count: 2, rate: 20Mbps, deadline: 30ms, utility: 4}
  - {id: cell-station-4, node: station-4, rate: 40Mbps, burst: 6000B, deadline: 10ms, utility: 12}
  - {id: signal-station-4, node: station-4, count: 4, rate: 500kbps, deadline: 5ms, utility: 3}
  - {id: cam-station-5, node: station-5, count: 10, rate: 8Mbps, deadline: 20ms, utility: 2}
  - {id: shop-station-5, node: station-5, count: 4, rate: 20Mbps, deadline: 30ms, utility: 4}
  - {id: cell-station-5, node: station-5, rate: 40Mbps, burst: 6000B, deadline: 10ms, utility: 12}
  - {id: signal-station-5, node: station-5, count: 5, rate: 500kbps, deadline: 5ms, utility: 3}
