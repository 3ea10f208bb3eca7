"""Which parts to change at which shop visit (Domitrović, Bazijanac and Čala, 2008), with known or uncertain lives."""

from bayes_engine.decisions.module_policy.planning import module_policy
from bayes_engine.decisions.module_policy.results import ModulePlan, ModulePolicy
from bayes_engine.decisions.module_policy.workscope import Workscope

__all__ = ["ModulePlan", "ModulePolicy", "Workscope", "module_policy"]
