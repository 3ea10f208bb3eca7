"""When to send an engine to the shop (Cai, Li and Chen, sections 3 and 4.3)."""

from bayes_engine.decisions.shop_visit.replays import Replay, replay
from bayes_engine.decisions.shop_visit.result import ShopVisit
from bayes_engine.decisions.shop_visit.review import ReviewRule, review_rule
from bayes_engine.decisions.shop_visit.timing import shop_visit

__all__ = ["Replay", "ReviewRule", "ShopVisit", "replay", "review_rule", "shop_visit"]
