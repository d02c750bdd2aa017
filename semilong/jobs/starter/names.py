"""What a column's name hints at. A hint adds to the evidence of the values."""

import re

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+")


def words(name: str) -> list[str]:
    """The parts of a name in lower case: `PatientID_2` has patient, id and 2."""
    return [word.casefold() for word in _WORD.findall(name)]


class Hint:
    """Matches a name that has one of `anywhere` among its words, or is one of `alone`."""

    def __init__(self, anywhere: str, alone: str = "") -> None:
        self.anywhere = re.compile(anywhere.replace(" ", "|"))
        self.alone = re.compile(f"{anywhere} {alone}".strip().replace(" ", "|"))

    def __call__(self, name: str) -> bool:
        parts = words(name)
        return bool(self.alone.fullmatch("".join(parts))) or any(
            map(self.anywhere.fullmatch, parts)
        )


SUBJECT = Hint(
    "id pid ptid idcode u?subj(ect)?(id|no)? participant",
    "(pat|patient|person|cluster|unit|animal|child|student|individual)(id|no|nr|number)? "
    "cow rat mouse pig dog chick tree plant plot",
)
FAMILY = Hint("fam(ily)?(id)? household litter herd brood", "mother")
MEMBER = Hint("member child sib(ling)? twin eye ear side tooth limb")
SITE = Hint("site(id)? cent(er|re) clinic hospital school study country region")
MATCHED_SET = Hint("strat(um|a) set(id)? pair(id)? match(ed)?(id)?")
IMPUTATION = Hint("imputation", "imp mim impno")
ROW_NUMBER = Hint("unnamed", "index row(id|no|names?|number)? obs")

TIME = Hint(
    "time(point)? years? yrs? months? weeks? wk days? hours? minutes? date age lag "
    "a?visit(n|num)? wave period occasion session",
    "t",
)
TIME_UNIT = Hint("time year month week day hour visit wave period age")
VISIT_NUMBER = Hint("a?visit(n|num)? wave period occasion session")
OCCASION = Hint("occasion session timepoint minute round cycle")  # as in Session 1
MEASUREMENT_UNIT = re.compile(
    r".*[/%°].*|[kmcdnpuµμ]?(g|m|l|mol|s|v|w|j|n|pa|hz)[23²³]?|lbs?|oz|in|ft|mm ?hg|bpm|pp[mb]|i?u|"
    r"k?cal|db|sec|(kilo|milli|centi)?(gram|met(re|er)|lit(re|er))s?|pounds|inches|points|percent",
    re.IGNORECASE,
).fullmatch
AGE = Hint("age")

RESPONSE = Hint("resp(onse)? outcome", "y aval case")
MEASURE = Hint("score value counts? events? result incidence cases infect(ion|ed) conc")
COVARIATE = Hint("age sex gender male female dose smok(e|er|ing) race education", "x\\d* z")
PREDICTOR = re.compile(r"[xz]\d*", re.IGNORECASE).fullmatch  # as textbooks name them
COUNT = Hint("counts? events cases incidence seizures? episodes num number")
SCORE = Hint("score scale percent pct rating grade stage")
BASELINE = Hint("base(line)? bl pre start initial", "pretest")
EXPOSURE = Hint(
    "exposure pyears pyrs population",
    "(person|patient)(years|months|days|time) (time|days|weeks|years)?atrisk followup(time|days)?",
)
TRIALS = Hint("trials", "n size total tested")

ARM = Hint("arm treat(ment|ed)? trt[ap]? tx rx group grp intervention condition", "diet")
EXPOSED = Hint("drug dose exposed therapy variety genotype")
SEX = Hint("sex gender male female")
FATE = Hint("status died dead death dropout censored completed event")
CONTROL_LEVEL = Hint("placebo control ctrl tau usual standard normal sham untreated", "none pbo")
EVENT_LEVEL = Hint("case", "yes y positive pos present dead ill sick")
