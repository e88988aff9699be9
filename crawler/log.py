"""The one logger. The program that runs the crawler decides where its lines go."""

import logging

log = logging.getLogger("frontrank")
