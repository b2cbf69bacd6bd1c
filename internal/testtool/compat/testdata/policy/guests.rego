package neat.guests

deny contains "guests may not dial" if input.caller.uid == 1001
