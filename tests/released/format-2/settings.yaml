generation: {max_attempts: 2}
