"""The analogue detector: a voltage with a pulse for each particle, as a digitiser records it."""
