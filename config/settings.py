"""All settings, as the tables of the config file."""

from pydantic import Field

from config.changes import ChangesSettings, Feeds
from config.content import ContentSettings
from config.crawl import CrawlSettings, FleetSettings, PrioritySettings, Rate, RecrawlSettings
from config.credentials import Credential
from config.limits import Limits
from config.network import NetworkSettings
from config.ranking import NamedRanking, RankSettings
from config.render import RenderSettings
from config.report import ReportSettings
from config.rules import PresetSettings, Rule
from config.search import SearchSettings
from config.section import Section
from config.serve import ServeSettings
from config.usage import UsageLog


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
