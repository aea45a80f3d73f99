from datetime import date
from typing import get_args

import pandas as pd
import pytest

from peakpool.notices import Notice, NoticeCode
from tasks.pages.notices import gaps_in, sentence
from tests.support.common import days


@pytest.mark.parametrize("code", get_args(NoticeCode))
def test_every_code_has_a_sentence(code):
    amounts = dict.fromkeys(("intervals", "import_kw", "limit_kw", "end_kwh", "target_kwh"), 1)
    notice = Notice(code, ["a"], day=date(2024, 7, 1), at=days()[0], solver_error="It failed.", **amounts)
    assert sentence(notice).endswith(".")


def test_members_with_the_same_gap_are_named_together():
    table = pd.DataFrame(1.0, days(), ["a", "b", "c"])
    table.iloc[4:8, :2] = table.iloc[-1, 2] = float("nan")
    assert gaps_in(table, 15) == (
        "a, b from 2024-07-01 01:00 to 2024-07-01 02:00, c from 2024-07-01 23:45 to 2024-07-02 00:00"
    )
