from .service import BackgroundService as BackgroundService
from .service import Service as Service
