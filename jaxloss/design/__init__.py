"""From a formula and a table of risks to a design matrix. A formula is read, and never run."""

from jaxloss.design.aliases import check_aliases
from jaxloss.design.design import INTERCEPT, Cells, Design
from jaxloss.design.formula import Formula, Term, parse
from jaxloss.design.matrix import Matrix
from jaxloss.design.risks import Risks, TableLike
