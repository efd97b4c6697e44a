"""The expected files are those that Dakota 6.24 writes for the same study."""

import pytest

VALUES = {"x1": 1.5, "a_rather_long_variable_name": -2.1e11, "span": 24.0, "n": 3, "mat": "steel"}

STANDARD = """\
                                          5 variables
                      1.500000000000000e+00 x1
                     -2.100000000000000e+11 a_rather_long_variable_name
                      2.400000000000000e+01 span
                                          3 n
                                      steel mat
                                          2 functions
                                          1 ASV_1:f
                                          1 ASV_2:g
                                          2 derivative_variables
                                          1 DVV_1:x1
                                          2 DVV_2:a_rather_long_variable_name
                                          0 analysis_components
                                          1 eval_id
                                          0 metadata
"""

APREPRO = """\
                    { DAKOTA_VARS     =                      5 }
                    { x1              =  1.500000000000000e+00 }
                    { a_rather_long_variable_name = -2.100000000000000e+11 }
                    { span            =  2.400000000000000e+01 }
                    { n               =                      3 }
                    { mat             =                      "steel" }
                    { DAKOTA_FNS      =                      2 }
                    { ASV_1:f         =                      1 }
                    { ASV_2:g         =                      1 }
                    { DAKOTA_DER_VARS =                      2 }
                    { DVV_1:x1        =                      1 }
                    { DVV_2:a_rather_long_variable_name =                      2 }
                    { DAKOTA_AN_COMPS =                      0 }
                    { DAKOTA_EVAL_ID  =                      1 }
                    { DAKOTA_METADATA =                      0 }
"""

DRIVER = """#!/bin/sh
[ "$1" = "$DAKOTA_PARAMETERS_FILE" ] && [ "$2" = "$DAKOTA_RESULTS_FILE" ] || exit 1
printf '2.0 g\\n1.0D+01 f\\n' > "$2"
"""


@pytest.mark.parametrize(("protocol", "expected"), [("dakota", STANDARD), ("aprepro", APREPRO)])
def test_a_driver_is_called_as_dakota_calls_it(rig, protocol, expected):
    rig.write("driver", DRIVER, mode=0o755)
    names = {"inputs": list(VALUES)[:2], "fixed": list(VALUES)[2:], "outputs": {"f": {}, "g": {}}}
    result = rig.run(VALUES, command="driver", protocol=protocol, **names)
    assert result.outputs == {"f": 10.0, "g": 2.0}
    assert (rig.runs / "0001/params.in").read_text() == expected
