def damped_trend(observation, others, today, weeks):
    return None
