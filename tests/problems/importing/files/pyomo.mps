* Source:     Pyomo MPS Writer
* Format:     Free MPS
*
NAME shop
OBJSENSE
 MAX
ROWS
 N  profit
 E  c_e_serve(north)_
 E  c_e_serve(south)_
 L  c_u_supply(north)_
 L  c_u_supply(south)_
 G  r_l_space_
 L  r_u_space_
 G  r_l_balance_
 L  r_u_balance_
 L  c_u_link_
 L  c_u_tax_
 E  c_e_ONE_VAR_CONSTANT
COLUMNS
     stock(north) profit -2
     stock(north) c_u_supply(north)_ -1
     stock(north) r_l_space_ 1
     stock(north) r_u_space_ 1
     stock(south) profit -2
     stock(south) c_u_supply(south)_ -1
     stock(south) r_l_space_ 1
     stock(south) r_u_space_ 1
     stock(south) c_u_link_ 1
     open profit -15
     open c_u_link_ -100
     move profit -0.25
     move c_u_supply(north)_ -1
     move c_u_supply(south)_ 1
     fee profit -1
     fee c_u_tax_ -1
     demand(north) c_e_serve(north)_ -1
     demand(south) profit -0.5
     demand(south) c_e_serve(south)_ -1
     sold(north) c_e_serve(north)_ 1
     sold(north) c_u_supply(north)_ 1
     sold(south) c_e_serve(south)_ 1
     sold(south) c_u_supply(south)_ 1
     late(north) profit -9
     late(north) c_e_serve(north)_ 1
     late(north) r_l_balance_ 1
     late(north) r_u_balance_ 1
     late(south) profit -9
     late(south) c_e_serve(south)_ 1
     late(south) r_l_balance_ -1
     late(south) r_u_balance_ -1
     ONE_VAR_CONSTANT profit 7
     ONE_VAR_CONSTANT c_e_ONE_VAR_CONSTANT 1
RHS
     RHS c_e_serve(north)_ 0
     RHS c_e_serve(south)_ 0
     RHS c_u_supply(north)_ 0
     RHS c_u_supply(south)_ 0
     RHS r_l_space_ 10
     RHS r_u_space_ 150
     RHS r_l_balance_ -1000
     RHS r_u_balance_ 1000
     RHS c_u_link_ 0
     RHS c_u_tax_ 3
     RHS c_e_ONE_VAR_CONSTANT 1
BOUNDS
 LO BOUND price 1
 UP BOUND price 20
 LO BOUND stock(north) 0
 UP BOUND stock(north) 100
 LO BOUND stock(south) 0
 UP BOUND stock(south) 100
 BV BOUND open
 LO BOUND move -5
 UP BOUND move 8
 LO BOUND fee 0
 LO BOUND demand(north) 0
 LO BOUND demand(south) 0
 LO BOUND sold(north) 0
 LO BOUND sold(south) 0
 LO BOUND late(north) 0
 LO BOUND late(south) 0
QUADOBJ
     price price -1
     price demand(north) 1
     price demand(south) 1
QCMATRIX    c_u_tax_
     price demand(north) 0.050000000000000003
     demand(north) price 0.050000000000000003
ENDATA
