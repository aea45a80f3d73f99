"""How a plain function becomes one of the pipeline's Prefect tasks."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from prefect import Task
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext

P = ParamSpec("P")
R = TypeVar("R")


def in_a_run() -> bool:
    return FlowRunContext.get() is not None


class Step(Task[P, R]):
    """Outside a flow run it is the plain function. That is how a plan is made while Prefect is down."""

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        if in_a_run():
            return super().__call__(*arguments, **options)
        options.pop("wait_for", None)
        return self.fn(*arguments, **options)


def step(name: str) -> Callable[[Callable[P, R]], Task[P, R]]:
    """Never cached or persisted by Prefect: the store is the record, and hashing a month of data is slow."""
    return lambda function: Step(
        function, name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False
    )
