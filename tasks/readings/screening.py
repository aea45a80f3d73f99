from tasks.readings.series import screen_readings as screen_readings
