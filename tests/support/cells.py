"""A tiny library of standard cells, and netlists made ready for a simulator."""

import re

from countfree_rtl.fpga.yowasp import run_yowasp


def _arc(pin, kind):
    tables = 'index_1 ("1, 900"); index_2 ("0.1, 900"); values ("50, 950", "60, 960");'
    names = "cell_rise", "cell_fall", "rise_transition", "fall_transition"
    groups = " ".join(f"{name} (grid) {{ {tables} }}" for name in names)
    return f'timing () {{ related_pin : "{pin}"; {kind}; {groups} }}\n'


def _energy(rise, fall):
    edges = f'rise_power (scalar) {{ values ("{rise}"); }} fall_power (scalar) {{ values ("{fall}"); }}'
    return f"internal_power () {{ {edges} }}"


def _gate(name, area, function, inputs):
    pins = "".join(f"pin ({pin}) {{ direction : input; capacitance : 1; }}\n" for pin in inputs)
    arcs = "".join(_arc(pin, "timing_sense : non_unate") for pin in inputs)
    output = f'pin (Y) {{ direction : output; function : "{function}"; {arcs} {_energy(4, 2)} }}'
    return f"cell ({name}) {{ area : {area}; cell_leakage_power : 5;\n{pins}{output} }}\n"


_THRESHOLDS = ("input", 50), ("output", 50), ("slew_lower", 20), ("slew_upper", 80)
_SETUP = 'related_pin : "CLK"; timing_type : setup_rising; rise_constraint (scalar) { values ("30"); }'
TOY_LIBERTY = f"""/* Made up, for tests {{ */
library (toy) {{
delay_model : table_lookup; time_unit : "1ps"; capacitive_load_unit (1, ff); leakage_power_unit : "1nW";
voltage_unit : "1V"; nom_voltage : 2;
{
    " ".join(
        f"{name}_threshold_pct_{edge} : {level};" for name, level in _THRESHOLDS for edge in ("rise", "fall")
    )
} lu_table_template (grid) {{ variable_1 : input_net_transition; variable_2 :
total_output_net_capacitance;
  index_1 ("1, 2"); index_2 ("1, 2"); }}
{_gate("INV", 1, "!A", "A")}{_gate("BUF", 2, "A", "A")}{_gate("NAND", 2, "!(A&B)", "AB")}
{_gate("NOR", 3, "!(A|B)", "AB")}{_gate("XOR", 5, "A^B", "AB")}{_gate("MUX", 6, "(A&!S)|(B&S)", "ABS")}
cell (FLOP) {{ area : 10; ff (IQ, IQN) {{ clocked_on : "CLK"; next_state : "D"; }}
  pin (CLK) {{ direction : input; clock : true; capacitance : 2; {_energy(7, 9)} }}
  pin (D) {{ direction : input; capacitance : 1; timing () {{ {_SETUP} }} }}
  pin (Q) {{ direction : output; function : "IQ"; {_arc("CLK", "timing_type : rising_edge")} {_energy(10, 10)}
  }} }}
cell (toy_dlclkp) {{ area : 9; clock_gating_integrated_cell : "latch_posedge";
  pin (CLK) {{ direction : input; clock_gate_clock_pin : true; capacitance : 3; }}
  pin (GATE) {{ direction : input; clock_gate_enable_pin : true; }}
  pin (GCLK) {{ direction : output; clock_gate_out_pin : true; {_arc("CLK", "timing_sense : positive_unate")}
  }} }}
}}
"""
CLOCK_GATE = """
module {name}(input CLK, GATE, output GCLK);
  reg open;
  always @* if (!CLK) open = GATE;
  assign GCLK = CLK & open;
endmodule
"""


def with_models(netlist, liberty, folder):
    """The netlist with its cells' functions, a latch for each clock gate, and random first values."""
    (gate,) = set(re.findall(r"^  (\w*dlclkp\w*) ", netlist, re.M))
    (folder / "cells.lib").write_text(liberty)
    (folder / "mapped.v").write_text(netlist)
    (folder / "gate.v").write_text(CLOCK_GATE.format(name=gate))
    script = (
        "read_liberty -ignore_miss_func cells.lib; read_verilog -lib -overwrite gate.v; read_verilog "
        "mapped.v; hierarchy -top countfree_pixel; flatten countfree_pixel; opt_expr; opt_clean -purge; "
        "setundef -init -random 1; splitnets; opt_clean -purge; write_verilog -noattr flat.v"
    )
    run_yowasp("yosys", ["-q", "-p", script], folder)
    return (folder / "flat.v").read_text() + CLOCK_GATE.format(name=gate)
