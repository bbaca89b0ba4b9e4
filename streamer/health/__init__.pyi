from .monitor import HealthMonitor as HealthMonitor
from .monitor import warm_up as warm_up
from .thresholds import Thresholds as Thresholds
