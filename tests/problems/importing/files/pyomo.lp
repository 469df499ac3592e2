\* Source Pyomo model name=shop *\

max 
profit:
+7 ONE_VAR_CONSTANT
-0.5 demand(south)
-2 stock(north)
-2 stock(south)
-9 late(north)
-9 late(south)
-15 open
-1 fee
-0.25 move
+ [
-1.0 price ^ 2
+2 price * demand(north)
+2 price * demand(south)
] / 2

s.t.

c_e_serve(north)_:
-1 demand(north)
+1 late(north)
+1 sold(north)
= 0

c_e_serve(south)_:
-1 demand(south)
+1 late(south)
+1 sold(south)
= 0

c_u_supply(north)_:
-1 stock(north)
-1 move
+1 sold(north)
<= 0

c_u_supply(south)_:
-1 stock(south)
+1 move
+1 sold(south)
<= 0

r_l_space_:
+1 stock(north)
+1 stock(south)
>= 10

r_u_space_:
+1 stock(north)
+1 stock(south)
<= 150

r_l_balance_:
+1 late(north)
-1 late(south)
>= -1000

r_u_balance_:
+1 late(north)
-1 late(south)
<= 1000

c_u_link_:
+1 stock(south)
-100 open
<= 0

c_u_tax_:
-1 fee
+ [
+0.1 price * demand(north)
]
<= 3

bounds
   1 <= ONE_VAR_CONSTANT <= 1
   1 <= price <= 20
   0 <= demand(north) <= +inf
   0 <= demand(south) <= +inf
   0 <= stock(north) <= 100
   0 <= stock(south) <= 100
   0 <= late(north) <= +inf
   0 <= late(south) <= +inf
   0 <= open <= 1
   0 <= fee <= +inf
   -5 <= move <= 8
   0 <= sold(north) <= +inf
   0 <= sold(south) <= +inf
binary
  open
end
