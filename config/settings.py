"""All settings, as the tables of the config file."""

from pydantic import Field

from frontrank.config.changes import ChangesSettings, Feeds
from frontrank.config.content import ContentSettings, RenderSettings
from frontrank.config.crawl import (
    CrawlSettings,
    FleetSettings,
    PrioritySettings,
    Rate,
    RecrawlSettings,
)
from frontrank.config.credentials import Credential
from frontrank.config.limits import Limits
from frontrank.config.network import NetworkSettings
from frontrank.config.ranking import NamedRanking, RankSettings
from frontrank.config.report import ReportSettings
from frontrank.config.rules import PresetSettings, Rule
from frontrank.config.search import SearchSettings
from frontrank.config.section import Section
from frontrank.config.serve import ServeSettings
from frontrank.config.usage import UsageLog


class Settings(Section):
    db: str = Field("frontrank.db", description="The crawl: a file, or a postgresql:// URL.")
    crawl: CrawlSettings = Field(default_factory=CrawlSettings)
    rates: list[Rate] = []
    priority: PrioritySettings = Field(default_factory=PrioritySettings)
    recrawl: RecrawlSettings = Field(default_factory=RecrawlSettings)
    rank: RankSettings = Field(default_factory=RankSettings)
    rankings: dict[str, NamedRanking] = {}
    usage: list[UsageLog] = []
    rules: list[Rule] = []
    presets: PresetSettings = Field(default_factory=PresetSettings)
    content: ContentSettings = Field(default_factory=ContentSettings)
    limits: Limits = Field(default_factory=Limits)
    network: NetworkSettings = Field(default_factory=NetworkSettings)
    credentials: list[Credential] = []
    render: RenderSettings = Field(default_factory=RenderSettings)
    report: ReportSettings = Field(default_factory=ReportSettings)
    serve: ServeSettings = Field(default_factory=ServeSettings)
    search: SearchSettings = Field(default_factory=SearchSettings)
    changes: ChangesSettings = Field(default_factory=ChangesSettings)
    feeds: Feeds = []
    fleet: FleetSettings = Field(default_factory=FleetSettings)
