NAME shop
OBJSENSE MAX
ROWS
 N  OBJ
 E  serve[north]
 E  serve[south]
 L  supply[north]
 L  supply[south]
 E  space   
 E  balance 
 L  link    
 G  tax     
COLUMNS
    price     OBJ       0
    stock[north]  OBJ       -2
    stock[north]  supply[north]  -1
    stock[north]  space     1
    stock[south]  OBJ       -2
    stock[south]  supply[south]  -1
    stock[south]  space     1
    stock[south]  link      1
    MARKER    'MARKER'                 'INTORG'
    open      OBJ       -15
    open      link      -100
    MARKER    'MARKER'                 'INTEND'
    move      OBJ       -0.25
    move      supply[north]  -1
    move      supply[south]  1
    demand[north]  serve[north]  -1
    demand[south]  OBJ       -0.5
    demand[south]  serve[south]  -1
    sold[north]  serve[north]  1
    sold[north]  supply[north]  1
    sold[south]  serve[south]  1
    sold[south]  supply[south]  1
    late[north]  OBJ       -9
    late[north]  serve[north]  1
    late[north]  balance   1
    late[south]  OBJ       -9
    late[south]  serve[south]  1
    late[south]  balance   -1
    fee       OBJ       -1
    fee       tax       1
    Rgspace   space     1
    Rgbalance  balance   1
RHS
    RHS1      OBJ       -7
    RHS1      space     150
    RHS1      balance   1000
    RHS1      tax       -3
BOUNDS
* Note: variable lower bounds are 0 unless specified otherwise
 LO BND1      price     1
 UP BND1      price     20
 UP BND1      stock[north]  100
 UP BND1      stock[south]  100
 BV BND1      open    
 LO BND1      move      -5
 UP BND1      move      8
 UP BND1      Rgspace   140
 UP BND1      Rgbalance  2000
QUADOBJ
    price     demand[north]  1
    price     demand[south]  1
    price     price     -1
QCMATRIX   tax     
    price     demand[north]  -0.05
    demand[north]  price     -0.05
ENDATA
