\ Model shop
\ LP format - for model browsing. Use MPS format to capture full model detail.
Maximize
  - 2 stock[north] - 2 stock[south] - 15 open - 0.25 move
   - 0.5 demand[south] - 9 late[north] - 9 late[south] - fee + 7 Constant
   + [ 2 price * demand[north] + 2 price * demand[south] - price ^2 ] / 2 
Subject To
 serve[north]: - demand[north] + sold[north] + late[north] = 0
 serve[south]: - demand[south] + sold[south] + late[south] = 0
 supply[north]: - stock[north] - move + sold[north] <= 0
 supply[south]: - stock[south] + move + sold[south] <= 0
 space: stock[north] + stock[south] + Rgspace = 150
 balance: late[north] - late[south] + Rgbalance = 1000
 link: stock[south] - 100 open <= 0
 tax: fee + [ - 0.1 price * demand[north] ] >= -3
Bounds
\ Note: variable lower bounds are 0 unless specified otherwise
 1 <= price <= 20
 stock[north] <= 100
 stock[south] <= 100
 -5 <= move <= 8
 Rgspace <= 140
 Rgbalance <= 2000
 Constant = 1
Binaries
 open
End
