"""Write the shop model with gurobipy and with Pyomo. Run it in this folder, with both installed."""

import gurobipy as gp
import pyomo.environ as pe

SITES = ["north", "south"]
INFLOW = {"north": 1, "south": -1}


def profit(price, stock, is_open, demand, late, move, fee):
    revenue = sum(price * demand[s] - 2 * stock[s] - 9 * late[s] for s in SITES)
    return revenue - 0.5 * price * price - 15 * is_open - fee - 0.25 * move - 0.5 * demand["south"] + 7


def with_gurobipy():
    m = gp.Model("shop")
    price, stock = m.addVar(lb=1, ub=20, name="price"), m.addVars(SITES, ub=100, name="stock")
    is_open, move = m.addVar(vtype="B", name="open"), m.addVar(lb=-5, ub=8, name="move")
    demand, sold, late = (m.addVars(SITES, name=name) for name in ("demand", "sold", "late"))
    fee = m.addVar(name="fee")
    m.addConstrs((sold[s] + late[s] == demand[s] for s in SITES), name="serve")
    m.addConstrs((sold[s] <= stock[s] + INFLOW[s] * move for s in SITES), name="supply")
    m.addRange(stock.sum(), 10, 150, name="space")
    m.addRange(late["north"] - late["south"], -1000, 1000, name="balance")
    m.addConstr(stock["south"] <= 100 * is_open, name="link")
    m.addConstr(fee >= 0.1 * price * demand["north"] - 3, name="tax")
    m.setObjective(profit(price, stock, is_open, demand, late, move, fee), gp.GRB.MAXIMIZE)
    for kind in ("lp", "mps"):
        m.write(f"gurobipy.{kind}")


def with_pyomo():
    m = pe.ConcreteModel("shop")
    m.price, m.stock = pe.Var(bounds=(1, 20)), pe.Var(SITES, bounds=(0, 100))
    m.open, m.move, m.fee = pe.Var(within=pe.Binary), pe.Var(bounds=(-5, 8)), pe.Var(bounds=(0, None))
    m.demand, m.sold, m.late = (pe.Var(SITES, bounds=(0, None)) for _ in range(3))
    m.serve = pe.Constraint(SITES, rule=lambda m, s: m.sold[s] + m.late[s] == m.demand[s])
    m.supply = pe.Constraint(SITES, rule=lambda m, s: m.sold[s] <= m.stock[s] + INFLOW[s] * m.move)
    m.space = pe.Constraint(expr=(10, sum(m.stock.values()), 150))
    m.balance = pe.Constraint(expr=(-1000, m.late["north"] - m.late["south"], 1000))
    m.link = pe.Constraint(expr=m.stock["south"] <= 100 * m.open)
    m.tax = pe.Constraint(expr=m.fee >= 0.1 * m.price * m.demand["north"] - 3)
    goal = profit(m.price, m.stock, m.open, m.demand, m.late, m.move, m.fee)
    m.profit = pe.Objective(expr=goal, sense=pe.maximize)
    for kind in ("lp", "mps"):
        m.write(f"pyomo.{kind}", io_options={"symbolic_solver_labels": True})


if __name__ == "__main__":
    with_gurobipy()
    with_pyomo()
