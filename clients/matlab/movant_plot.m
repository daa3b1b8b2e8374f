function handle = movant_plot(result, varargin)
    % MOVANT_PLOT  Draws each user's gain over its region, with the chosen position on it.
    %
    %   movant_plot(daemon.scan(@measure, 'step_m', 0.005, 'carrier_hz', 3.5e9));
    %   print('map.pdf', '-dpdf');
    %
    %   result is that of Movant.scan or Movant.survey. The gain is summed over the antennas and averaged over the
    %   subcarriers, or is the model of a survey of power readings. The name-value pairs are
    %     plane       how a box is cut through the chosen position: 'xy' (the default), 'xz' or 'yz'
    %     range_db    the most that the colours span, 30 by default
    given = options(varargin);
    [~, plane] = ismember(field(given, 'plane', 'xy'), 'xyz');
    if numel(unique(plane)) ~= 2 || ~all(plane)
        error('movant:invalid', 'plane must be xy, xz or yz');
    end
    ids = result.surveyed_ids;
    handle = figure();
    columns = min(numel(ids), 3);
    for k = find(~isnan(result.visited_m(1, :, 1)))
        subplot(ceil(numel(ids) / columns), columns, k);
        [at_mm, gains_db] = gain_map(result, k);
        chosen_mm = 1e3 * result.positions_m(strcmp(result.ids, ids{k}), :);
        draw(at_mm, max(gains_db, max(gains_db) - field(given, 'range_db', 30)), chosen_mm, plane);
        if numel(ids) > 1
            title(ids{k}, 'Interpreter', 'none');
        end
    end
end

function [at_mm, gains_db] = gain_map(result, k)
    served = find(strcmp(result.ids, result.surveyed_ids{k}));
    if isfield(result, 'gain_maps') && ~isempty(served)
        model = result.gain_maps{served};
        [at_mm, gains_db] = deal(1e3 * model.positions_m, model.gain_db);
        return
    end
    [steps, users] = deal(size(result.visited_m, 1), numel(result.surveyed_ids));
    readings = reshape(result.measured, steps, [], users);
    subcarriers = max(1, numel(result.subcarriers_hz));
    powers = abs(readings(:, :, k)) .^ 2;
    if strcmp(result.reads, 'gain_db')
        powers = 10 .^ (readings(:, :, k) / 10);
    end
    [at_mm, gains_db] = deal(1e3 * reshape(result.visited_m(:, k, :), steps, 3), 10 * log10(sum(powers, 2) / subcarriers));
end

function draw(at_mm, gains_db, chosen_mm, plane)
    % A raster's rows are read back to a motor step. Coordinates this share of the region's size apart are the same.
    SAME_SHARE = 1e-3;
    size_mm = max(max(at_mm, [], 1) - min(at_mm, [], 1));
    for axis_index = 3:-1:1
        [sorted_mm, order] = sort(at_mm(:, axis_index));
        level(order, axis_index) = cumsum([1; diff(sorted_mm) > SAME_SHARE * size_mm]);
        levels_mm{axis_index} = accumarray(level(:, axis_index), at_mm(:, axis_index), [], @mean);
    end
    [free, names] = deal(find(max(level, [], 1) > 1), {'x (mm)', 'y (mm)', 'z (mm)'});
    star = {'p', 'MarkerSize', 13, 'MarkerFaceColor', [0.86, 0.08, 0.24], 'MarkerEdgeColor', 'w'};
    [~, nearest] = max(gains_db);
    if ~isempty(chosen_mm)
        [~, nearest] = min(sum((at_mm - chosen_mm) .^ 2, 2));
    end
    if numel(free) < 2
        along = max([free, 1]);
        [x_mm, order] = sort(at_mm(:, along));
        plot(x_mm, gains_db(order), '.-');
        hold on
        plot(chosen_mm(:, along), repmat(gains_db(nearest), size(chosen_mm, 1), 1), star{:});
        grid on
        xlabel(names{along});
        ylabel('Gain (dB)');
        return
    elseif numel(free) == 2
        plane = free;
    end
    if numel(gains_db) >= prod(max(level, [], 1)) / 2
        in_cut = level(:, 6 - sum(plane)) == level(nearest, 6 - sum(plane));
        cells_db = accumarray(level(in_cut, fliplr(plane)), gains_db(in_cut), max(level(:, fliplr(plane))), @mean, NaN);
        imagesc(levels_mm{plane(1)}([1, end]), levels_mm{plane(2)}([1, end]), cells_db);
        axis('xy', 'image');
    else
        [~, order] = sort(gains_db);
        scatter(at_mm(order, plane(1)), at_mm(order, plane(2)), 30, gains_db(order), 'filled');
        axis('equal');
    end
    hold on
    plot(chosen_mm(:, plane(1)), chosen_mm(:, plane(2)), star{:});
    xlabel(names{plane(1)});
    ylabel(names{plane(2)});
    ylabel(colorbar(), 'Gain (dB)');
end
