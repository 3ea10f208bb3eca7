"""Whether to decide now or to learn first: the value of information, and assurance tests.

`studies` describes what could be learned, `subject` finds the life that it bears on, and `trial` simulates its results.
`valuation` sets those against a decision's losses, and `result` words the outcome.
"""

from bayes_engine.decisions.information.assurance import AssuranceTest, assurance_test
from bayes_engine.decisions.information.result import ValueOfInformation
from bayes_engine.decisions.information.studies import STUDIES, LifeTest, MoreService
from bayes_engine.decisions.information.valuation import value_of_information

__all__ = [
    "STUDIES",
    "AssuranceTest",
    "LifeTest",
    "MoreService",
    "ValueOfInformation",
    "assurance_test",
    "value_of_information",
]
