function print_step(step)
    % A line for each step of a survey, and for each hundredth of a scan.
    count = step.index + 1;
    if ~strcmp(step.stage, 'scanning')
        fprintf('survey: measured step %d of at most %d\n', count, step.most_steps);
    elseif count == step.most_steps || mod(count, ceil(step.most_steps / 100)) == 0
        left = '';
        if ~isnan(step.left_s) && count < step.most_steps
            seconds = round(step.left_s);
            left = sprintf(', %d min %d s left', floor(seconds / 60), mod(seconds, 60));
        end
        fprintf('scan: measured point %d of %d%s\n', count, step.most_steps, left);
    end
end
