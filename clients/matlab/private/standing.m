function [positions_m, is_free, is_at_rest] = standing(daemon, surveyed)
    % Where the users' slides stand, or NaN; which of them a survey could move; and whether every slide is at rest.
    ids = surveyed.ids;
    slides = daemon.status();
    is_at_rest = ~any(ismember({slides.state}, {'moving', 'homing'}));
    [positions_m, is_free] = deal(NaN(numel(ids), 3), false(1, numel(ids)));
    for k = 1:numel(ids)
        slide = slides(strcmp({slides.user}, ids{k}));
        if isempty(slide)
            % A user that is fixed has no slide.
            positions_m(k, :) = surveyed.fixed_m(k, :);
        else
            positions_m(k, :) = field(slide, 'position_m', NaN);
            is_free(k) = strcmp(slide.state, 'ready') && ~slide.held;
        end
    end
end
